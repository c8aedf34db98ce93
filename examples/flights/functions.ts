import tzLookup from '@photostructure/tz-lookup';
import { scalarFunction, types } from 'flight-udf';

const EARTH_DIAMETER_MILES = 7917.5;
const RADIANS = Math.PI / 180;

export const greatCircleMiles = scalarFunction({
  name: 'great_circle_miles',
  description: 'The distance between two points on the Earth, by the haversine formula.',
  args: { lat1: types.float64, lon1: types.float64, lat2: types.float64, lon2: types.float64 },
  returns: types.float64,
  volatility: 'immutable',
  skipNulls: true,
  row(lat1, lon1, lat2, lon2) {
    const north = Math.sin(((lat2 - lat1) * RADIANS) / 2);
    const east = Math.sin(((lon2 - lon1) * RADIANS) / 2);
    const haversine = north * north + Math.cos(lat1 * RADIANS) * Math.cos(lat2 * RADIANS) * east * east;
    return EARTH_DIAMETER_MILES * Math.asin(Math.sqrt(Math.min(1, haversine)));
  },
});

export const timeZone = scalarFunction({
  name: 'time_zone',
  description: 'The IANA time zone at a point.',
  args: { latitude: types.float64, longitude: types.float64 },
  returns: types.utf8,
  volatility: 'immutable',
  skipNulls: true,
  row: (latitude, longitude) => tzLookup(latitude, longitude),
});
