-- Delays by the time zone of departure, which an npm library looks up.
SELECT o.zone, count(*) AS flights, round(avg(f.delay), 1) AS mean_delay_minutes
FROM (SELECT iata, time_zone(latitude, longitude) AS zone FROM airports) o
JOIN flights f ON o.iata = f.origin
GROUP BY o.zone
ORDER BY flights DESC
LIMIT 6;
