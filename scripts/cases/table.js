/** `ipvsadm -Sn` has an order of its own, and leaves out thresholds. */
export const comparable = (table) =>
  table
    .replace(/ -[xy] \d+/g, '')
    .split('\n')
    .filter(Boolean)
    .sort()
    .join('\n');
