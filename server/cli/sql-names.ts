// The names that mean something else to DataFusion, so that `register` can warn of them.
const wordSet = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** The scalar, aggregate and window functions of a default DataFusion 55 session, with their aliases. */
export const DATAFUSION_BUILT_INS = wordSet(`
  abs acos acosh any_match any_value approx_distinct approx_median approx_percentile_cont
  approx_percentile_cont_with_weight array_add array_agg array_any_match array_any_value array_append
  array_avg array_cat array_compact array_concat array_contains array_dims array_distance array_distinct
  array_element array_empty array_except array_extract array_filter array_first array_has array_has_all
  array_has_any array_indexof array_intersect array_join array_length array_max array_min array_ndims
  array_normalize array_pop_back array_pop_front array_position array_positions array_prepend array_product
  array_push_back array_push_front array_remove array_remove_all array_remove_n array_repeat array_replace
  array_replace_all array_replace_n array_resize array_reverse array_scale array_slice array_sort
  array_subtract array_sum array_to_string array_transform array_union arrays_overlap arrays_zip arrow_cast
  arrow_field arrow_metadata arrow_try_cast arrow_typeof ascii asin asinh atan atan2 atanh avg bit_and
  bit_length bit_or bit_xor bool_and bool_or btrim cardinality cast_to_type cbrt ceil char_length
  character_length chr coalesce concat concat_ws contains corr cos cosh cosine_distance cot count covar
  covar_pop covar_samp cume_dist current_date current_time current_timestamp date_bin date_format date_part
  date_trunc datepart datetrunc decode degrees dense_rank digest dot_product element_at empty encode
  ends_with exp factorial file_row_index find_in_set first_value flatten floor from_unixtime gcd
  generate_series get_field greatest grouping ifnull initcap inner_product input_file_name instr isnan
  iszero lag last_value lcm lead least left length levenshtein list_add list_any_match list_any_value
  list_append list_avg list_cat list_compact list_concat list_contains list_dims list_distance list_distinct
  list_element list_empty list_except list_extract list_filter list_first list_has list_has_all list_has_any
  list_indexof list_intersect list_join list_length list_max list_ndims list_normalize list_pop_back
  list_pop_front list_position list_positions list_prepend list_product list_push_back list_push_front
  list_remove list_remove_all list_remove_n list_repeat list_replace list_replace_all list_replace_n
  list_resize list_reverse list_scale list_slice list_sort list_subtract list_sum list_to_string
  list_transform list_union list_zip ln log log10 log2 lower lpad ltrim make_array make_date make_list
  make_time map map_entries map_extract map_keys map_values max md5 mean median min named_struct nanvl now
  nth_value ntile nullif nvl nvl2 octet_length overlay percent_rank percentile_cont pi position pow power
  quantile_cont radians rand random range rank regexp_count regexp_instr regexp_like regexp_match
  regexp_replace regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy
  repeat replace reverse right round row row_number rpad rtrim sha224 sha256 sha384 sha512 signum sin sinh
  split_part sqrt starts_with stddev stddev_pop stddev_samp string_agg string_to_array string_to_list strpos
  struct substr substr_index substring substring_index sum tan tanh to_char to_date to_hex to_local_time
  to_time to_timestamp to_timestamp_micros to_timestamp_millis to_timestamp_nanos to_timestamp_seconds
  to_unixtime today translate trim trunc try_cast_to_type union_extract union_tag upper uuid var var_pop
  var_population var_samp var_sample version with_metadata
`);

/** Words that DataFusion's parser does not always read as a function's name. */
const RESERVED_FUNCTION_NAMES = wordSet(`
  all analyze case cast cluster current_catalog current_user distinct distribute end except exclude exists
  explain extract false fetch from group having intersect interval into lateral limit minus not null offset
  order returning select session_user sort top true try_cast union user values view where with
`);

/** Whether SQL must write this function name in double quotes. */
export function needsQuotes(name: string): boolean {
  return name !== name.toLowerCase() || RESERVED_FUNCTION_NAMES.has(name);
}

/** What would surprise somebody who calls this name from SQL. */
export function nameWarnings(name: string): string[] {
  const lowerCase = name.toLowerCase();
  if (name !== lowerCase) {
    const builtIn = DATAFUSION_BUILT_INS.has(lowerCase) ? `, or it calls the built-in ${lowerCase}` : '';
    return [
      `${name} has capitals, which SQL folds to lower case: it must be quoted, as "${name}"(...)${builtIn}`,
    ];
  }
  if (DATAFUSION_BUILT_INS.has(name)) {
    return [`${name} is also a built-in function of DataFusion, and in SQL the built-in wins: rename it`];
  }
  return RESERVED_FUNCTION_NAMES.has(name)
    ? [`${name} is an SQL keyword: it must be quoted, as "${name}"(...)`]
    : [];
}
