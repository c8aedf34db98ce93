SELECT growth_campaign(landing_page) AS campaign, sum(billing_gross_cents(net_cents, country)) AS gross_cents
FROM orders
GROUP BY campaign
ORDER BY campaign;
