// The results of functions that declare `cache`, kept in the data folder. A request goes from `DiskCache`, on
// the gateway's event loop, to a thread. There `RecoveringStore` deals with the faults of the `Store`, which is
// an SQLite database. This folder sees keys and values only as bytes.
export { DiskCache } from './disk-cache.js';
