import type { BgpSettings } from '../../model/bgp.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import type { Routing } from './routing.js';

/** BGP, loaded only once it is configured. A reload can turn it on and off. */
export async function openBgp(context: DaemonContext): Promise<DaemonPart> {
  if (context.options.dataplane === 'dry-run') return {};
  let routing: Routing | undefined;
  const prepare = async (): Promise<void> => {
    const settings = settingsInForce(context);
    if (settings) {
      routing ??= new (await import('./routing.js')).Routing(context);
      await routing.prepare(settings);
    } else {
      await routing?.abandon();
      routing = undefined;
    }
  };
  context.options.cluster?.onActiveChange(() => routing?.review());
  try {
    await prepare();
    routing?.requireBoundAddresses();
  } catch (error) {
    await routing?.close();
    throw error;
  }
  return {
    started: () => routing?.announce(),
    async reconfigure() {
      await prepare();
      routing?.announce();
    },
    withdraw: (mode) => routing?.withdraw(mode),
    close: () => routing?.close(),
    bgpStatus: () => routing?.status(),
  };
}

function settingsInForce({ settings, configs }: DaemonContext): BgpSettings | undefined {
  return settings.bgp ?? configs.find(({ config }) => config.bgp)?.config.bgp;
}
