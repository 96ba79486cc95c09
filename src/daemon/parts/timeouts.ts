import { errorMessage } from '../../util/text.js';
import type { DaemonContext, DaemonPart } from '../context.js';

/** Gives the kernel the connection timeouts that a service file names. They stay when the daemon stops. */
export function keepTimeouts(context: DaemonContext): DaemonPart {
  const apply = (): void => {
    const { dataplane } = context;
    for (const { timeouts } of context.configs.map(({ config }) => config)) {
      if (!timeouts) continue;
      if (!dataplane.setTimeouts)
        context.events.log('config').warn(`lvs_timeouts has no effect on the ${dataplane.name} data plane`);
      try {
        dataplane.setTimeouts?.(timeouts);
      } catch (error) {
        throw new Error(`cannot set lvs_timeouts: ${errorMessage(error)}`);
      }
    }
  };
  return { started: apply, reconfigure: apply };
}
