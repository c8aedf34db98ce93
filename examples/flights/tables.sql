CREATE EXTERNAL TABLE flights STORED AS PARQUET LOCATION 'flights-3m.parquet';
CREATE EXTERNAL TABLE airports STORED AS CSV LOCATION 'airports.csv' OPTIONS ('format.has_header' 'true');
