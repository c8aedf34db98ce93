//! What the program `flight-udf-sql` does for a statement beyond what the library does.

use std::process::Command;

use crate::server::Server;

const LONG: &str = "3.000000000000000001";

/// The last line that the statements print as CSV, without quotes, or else their error.
fn run(server: &Server, sql: &str) -> Result<String, String> {
    let output = Command::new(env!("CARGO_BIN_EXE_flight-udf-sql"))
        .args(["--server", &server.address, "--format", "csv", "-c"])
        .arg(sql.replace("LONG", LONG))
        .output()
        .expect("the program");
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into_owned());
    }
    let printed = String::from_utf8_lossy(&output.stdout).replace('"', "");
    Ok(printed.lines().last().unwrap_or_default().to_owned())
}

fn assert_prints(cases: &[(&str, &str)]) {
    let server = Server::start(&["arguments.js"]);
    let wrong = cases.iter().filter_map(|(sql, expected)| {
        let printed = run(&server, sql);
        (printed != Ok(expected.replace("LONG", LONG))).then(|| format!("{sql}: {printed:?}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>().join("\n"), "");
}

#[test]
fn a_literal_reaches_a_decimal_argument_with_all_its_digits() {
    assert_prints(&[
        (
            "SELECT digits(1000 * LONG), digits(1.5 * 2)",
            "3000.000000000000001000,3.000000000000000000",
        ),
        (
            "SELECT as_rates(map(['a'], [LONG])) AS m, as_rates(make_map('a', LONG))",
            "{a:LONG},{a:LONG}",
        ),
        (
            "SELECT digits(LONG), DIGITS(-LONG), digits((+LONG)) AS plus",
            "LONG,-LONG,LONG",
        ),
        (
            "SELECT digits(99999999999999999999.999999999999999999)",
            "99999999999999999999.999999999999999999",
        ),
        (
            "SELECT digits(99999999999999999999), digits(7)",
            "99999999999999999999.000000000000000000,7.000000000000000000",
        ),
        (
            "SELECT digits(3000000000000000001e-18), digits(1.1E3), digits(.0)",
            "LONG,1100.000000000000000000,0.000000000000000000",
        ),
        (
            "SELECT as_huge(1e40 + 1e-30)",
            "10000000000000000000000000000000000000000.000000000000000000000000000001",
        ),
        (
            "SELECT scaled(0.1, LONG), scaled(AMOUNT => LONG, factor => 0.1) AS named",
            "0.1 LONG,0.1 LONG",
        ),
        (
            "SELECT digits(LONG::DECIMAL(38, 18)), digits(arrow_cast(LONG, 'Decimal128(20, 18)'))",
            "LONG,LONG",
        ),
        (
            "SELECT digits(CAST(x * 3.14159265358979323846 AS DECIMAL(20, 2))) FROM (VALUES (100::DECIMAL(38, 18))) t (x)",
            "314.160000000000000000",
        ),
        (
            "SELECT digits(2.000000000000000001 + 1), digits(abs(-LONG))",
            "LONG,LONG",
        ),
        (
            "SELECT digits(CASE WHEN value < 0.5 THEN LONG ELSE 2 END) FROM range(1)",
            "LONG",
        ),
        (
            "SELECT digits(coalesce(d, LONG)) FROM (VALUES (NULL::DECIMAL(5, 2))) AS t (d)",
            "LONG",
        ),
        (
            "SELECT as_longs([-LONG, NULL, 2])",
            "[-LONG,null,2.000000000000000000]",
        ),
        (
            "SELECT as_longs(make_array(LONG)), as_rates(MAP {'a': LONG})",
            "[LONG],{a:LONG}",
        ),
        (
            "SELECT as_priced({price: LONG, weight: 0.1})",
            "{price:LONG,weight:0.1}",
        ),
        (
            "SELECT as_priced(named_struct('price', LONG, 'weight', 0.1))",
            "{price:LONG,weight:0.1}",
        ),
        (
            "SELECT as_priced(struct(LONG AS price, value::DOUBLE AS weight)) FROM range(1)",
            "{price:LONG,weight:0.0}",
        ),
        (
            "SELECT digits(as_long(LONG)) GROUP BY digits(as_long(LONG))",
            "LONG",
        ),
    ]);
}

#[test]
fn so_it_does_in_views_and_prepared_statements() {
    assert_prints(&[
        (
            "CREATE VIEW v AS SELECT digits(LONG) AS d; SELECT * FROM v",
            "LONG",
        ),
        ("PREPARE p AS SELECT digits(-LONG); EXECUTE p", "-LONG"),
        (
            "PREPARE p AS SELECT as_longs([LONG, 1 + 0.5]); EXECUTE p",
            "[LONG,1.500000000000000000]",
        ),
        (
            "PREPARE P AS SELECT digits($2), arrow_typeof($1); EXECUTE p(0.5, -LONG)",
            "-LONG,Float64",
        ),
        (
            "PREPARE p(DECIMAL(38, 18)) AS SELECT digits($1); EXECUTE p(LONG)",
            "LONG",
        ),
        (
            "PREPARE p AS SELECT as_longs($1); EXECUTE p([LONG, 2])",
            "[LONG,2.000000000000000000]",
        ),
        (
            "PREPARE p AS SELECT digits($1); DEALLOCATE p; PREPARE p AS SELECT arrow_typeof($1); EXECUTE p(0.5)",
            "Float64",
        ),
    ]);
}

#[test]
fn other_literals_keep_their_types() {
    assert_prints(&[
        (
            "SELECT arrow_typeof(1.5), digits(LONG), 1.0 / 3",
            "Float64,LONG,0.3333333333333333",
        ),
        (
            "SELECT digits(CASE WHEN arrow_typeof(1.5) = 'Float64' THEN LONG END)",
            "LONG",
        ),
        (
            "SELECT as_small(2.0), as_single(1.5), as_money(0.1)",
            "2,1.5,0.10",
        ),
    ]);
}

#[test]
fn a_result_with_metadata_fits_in_any_values() {
    assert_prints(&[
        ("VALUES (NULL), (json_of(1))", "[1]"),
        (
            "WITH t AS (VALUES (json_of(1)), (NULL)) SELECT count(column1) FROM t",
            "1",
        ),
        (
            "CREATE TABLE t AS VALUES (json_of(1)), (NULL); INSERT INTO t VALUES (json_of(2)), (NULL); SELECT count(column1) FROM t",
            "2",
        ),
    ]);
}

#[test]
fn what_would_lose_digits_is_refused() {
    let server = Server::start(&["arguments.js"]);
    for (sql, words) in [
        ("SELECT digits(3.0000000000000000001)", "does not fit"),
        ("SELECT as_money(LONG)", "does not fit"),
        ("SELECT as_small(LONG)", "does not fit"),
        ("SELECT as_longs([1e-20, 1.5])", "does not fit"),
        ("SELECT digits(1e999999999999)", "at most 76 digits"),
        (
            "SELECT digits(3.123456789012345678 / 1)",
            "parse_float_as_decimal",
        ),
        (
            "SELECT digits(coalesce(value::DOUBLE, 1.5)) FROM range(1)",
            "got Float64",
        ),
        (
            "PREPARE p(DOUBLE) AS SELECT digits($1); EXECUTE p(3.123456789012345678)",
            "parse_float_as_decimal",
        ),
        (
            "CREATE VIEW v AS SELECT as_small(value) FROM range(1)",
            "got Int64",
        ),
    ] {
        let error = run(&server, sql).expect_err(sql);
        assert!(error.contains(words), "{sql}: {error}");
    }
}
