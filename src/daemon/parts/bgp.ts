import type { BgpSettings } from '../../bgp/public/bgp.js';
import { loadModule } from '../../util/load-module.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import type { StoredServices } from '../saved-services.js';
import { carriesOnForwarding } from './forwarding-state.js';
import type * as Bgp from './routing.js';

/** BGP, loaded only once it is configured. A reload can turn it on and off. */
export async function openBgp(context: DaemonContext, saved: StoredServices): Promise<DaemonPart> {
  if (context.options.dataplane === 'dry-run') return {};
  let routing: Bgp.Routing | undefined;
  const prepare = async (restarted: boolean): Promise<void> => {
    const settings = settingsInForce(context);
    if (settings) {
      routing ??= new (await loadModule<typeof Bgp>('./routing.js', import.meta.url)).Routing(
        context,
        restarted,
      );
      await routing.prepare(settings);
    } else {
      await routing?.abandon();
      routing = undefined;
    }
  };
  context.options.cluster?.onActiveChange(() => routing?.review());
  try {
    await prepare(settingsInForce(context) !== undefined && (await carriesOnForwarding(context, saved)));
    routing?.requireBoundAddresses();
  } catch (error) {
    await routing?.close();
    throw error;
  }
  return {
    started: () => routing?.announce(),
    async reconfigure() {
      await prepare(false);
      routing?.announce();
    },
    withdraw: (mode) => routing?.withdraw(mode),
    close: () => routing?.close(),
    bgpStatus: () => routing?.status(),
    bgpCommands: () => routing,
  };
}

function settingsInForce({ settings, configs }: DaemonContext): BgpSettings | undefined {
  return settings.bgp ?? configs.find(({ config }) => config.bgp)?.config.bgp;
}
