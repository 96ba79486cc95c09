import { constants } from 'node:os';

const { SIGTERM, SIGHUP, SIGUSR1, SIGUSR2 } = constants.signals;

/** By the names that `--signum` takes. The last two are real-time signals, as glibc numbers them. */
export const SIGNALS = {
  STOP: SIGTERM,
  RELOAD: SIGHUP,
  DATA: SIGUSR1,
  STATS: SIGUSR2,
  JSON: 36,
  STATS_CLEAR: 63,
};
