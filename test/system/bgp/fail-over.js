// Two directors behind one router, as a client sees them.
import * as site from '#support/bgp/site.js';
import { ask } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const { LOCAL_ASN, PATIENT_BFD, ROUTER, settingsText, VIP } = site;
const POLLING = { everyMs: 150 };

export async function failOver(t, startRouter) {
  const { client, router: routerHost, addMachine } = await site.buildSite(t);
  const [primary, standby] = [await addMachine('primary'), await addMachine('standby')];
  const neighbors = [primary, standby].map(({ address }) => ({ address, asn: LOCAL_ASN, bfd: true }));
  const router = await startRouter(t, routerHost, { asn: ROUTER.asn, bfd: PATIENT_BFD, neighbors });
  const detection = router.bfdUp ? site.PATIENT_BFD_KEYS : { 'hold-time': 4 };
  const settings = (med) => settingsText({ med, 'drain-time': 60, 'hold-down': '200ms', ...detection });
  const answers = (timeoutMs) =>
    Promise.all([VIP.address, VIP.address6].map((address) => ask(client, { address, port: 80, timeoutMs })));
  const serves = (what, { name }) => eventually(t, what, () => answers(500), [name, name], POLLING);

  await standby.run(t, settings(100));
  await serves('the standby serves while it is alone', standby);
  let daemon = await primary.run(t, settings(0));
  await serves('the lower MED wins', primary);

  await daemon.stop('SIGKILL');
  await serves('kill -9: the standby serves', standby);
  daemon = await primary.run(t, settings(0), undefined, { folder: daemon.folder });
  await serves('started again: traffic returns', primary);

  primary.server.stop();
  await serves('a dead pool: the standby serves', standby);
  await primary.server.start();
  await serves('a live pool: traffic returns', primary);

  if (router.bfdUp) await waitFor('BFD', () => router.bfdUp(primary.address), POLLING);
  primary.link.cut();
  await serves('a cut cable: the standby serves', standby);
  primary.link.mend();
  await serves('mended: traffic returns', primary);

  daemon.signal('SIGTERM');
  await serves('a planned stop: the standby serves', standby);
  routerHost.ip(`route add ${VIP.address} via ${primary.address} table 7`, 'rule add iif wan table 7');
  t.strictSame(await answers(), ['primary', 'standby'], 'a router that lags behind is still served');
}
