-- How far is the great-circle distance, computed in TypeScript, from the one that the airlines report?
SELECT count(*) AS flights,
       round(avg(abs(great_circle_miles(o.latitude, o.longitude, d.latitude, d.longitude) - f.distance)), 4)
         AS mean_difference_miles
FROM airports d
JOIN (airports o JOIN flights f ON o.iata = f.origin) ON d.iata = f.destination;
