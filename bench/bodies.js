// What each workload does to one row. The server and the bare loop run these same functions.

const RADIANS = Math.PI / 180;

/** @param {number} x */
export const add_one = (x) => x + 1;

/**
 * @param {number} a
 * @param {number} b
 */
export function gcd_of(a, b) {
  while (b !== 0) {
    const rest = a % b;
    a = b;
    b = rest;
  }
  return a;
}

/**
 * @param {number} lat1
 * @param {number} lon1
 * @param {number} lat2
 * @param {number} lon2
 */
export function haversine(lat1, lon1, lat2, lon2) {
  const north = Math.sin(((lat2 - lat1) * RADIANS) / 2);
  const east = Math.sin(((lon2 - lon1) * RADIANS) / 2);
  const h = north * north + Math.cos(lat1 * RADIANS) * Math.cos(lat2 * RADIANS) * east * east;
  return 7917.5 * Math.asin(Math.sqrt(h));
}

/** @param {string} text */
export const trim_lower = (text) => text.trim().toLowerCase();

/**
 * @param {string} text
 * @returns {string}
 */
export const json_field = (text) => JSON.parse(text).user;

/** @param {readonly (number | null)[]} items */
export function sum_list(items) {
  let sum = 0;
  for (const item of items) sum += item ?? 0;
  return sum;
}
