export const LARGEST_POOL_BYTES = 16 * 1024 * 1024;
export const MOST_SERVERS = 100_000;
/** With blank lines and comments. In JSON, the most objects and lists. */
export const MOST_LINES = 500_000;
/** Of one line of a pool, or one value in etcd. */
export const LONGEST_ENTRY = 4096;
export const MOST_BAD_ENTRIES = 1000;
