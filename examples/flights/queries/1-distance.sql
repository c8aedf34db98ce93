-- How far is the great-circle distance, computed in TypeScript, from the one that the airlines report?
SELECT count(*) AS flights,
       round(avg(abs(great_circle_miles(o.latitude, o.longitude, d.latitude, d.longitude) - f.distance)), 4)
         AS mean_difference_miles
FROM flights f
JOIN airports o ON o.iata = f.origin
JOIN airports d ON d.iata = f.destination;
