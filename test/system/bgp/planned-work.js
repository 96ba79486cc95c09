// `ballast bgp`, on one of two directors that share an address.
import * as site from '#support/bgp/site.js';
import { eventually, waitFor } from '#support/wait.js';

const { LOCAL_ASN, PATIENT_BFD, ROUTER, settingsText, VIP } = site;
const POLLING = { everyMs: 150 };

export async function plannedWork(t, startRouter) {
  const { router: routerHost, addMachine, nextHops } = await site.buildSite(t);
  const [one, two] = [await addMachine('one'), await addMachine('two')];
  const neighbors = [one, two].map(({ address }) => ({ address, asn: LOCAL_ASN }));
  const router = await startRouter(t, routerHost, { asn: ROUTER.asn, bfd: PATIENT_BFD, neighbors });
  const settings = settingsText({ 'drain-time': 0, 'graceful-restart': 120 });
  const args = ['--listen', '127.0.0.1:9090'];
  await two.run(t, settings);
  let daemon = await one.run(t, settings, undefined, { args });
  const bgp = async (...words) => JSON.parse((await daemon.command('bgp', ...words, '--json')).stdout);
  const routedTo = (what, ...directors) =>
    eventually(
      t,
      what,
      () => nextHops(VIP.address),
      directors.map(({ address }) => address),
      POLLING,
    );
  const metrics = () => one.host.mustRun(['busybox', 'wget', '-qO-', 'http://127.0.0.1:9090/metrics']);
  await routedTo('both share the traffic', one, two);
  t.match(await metrics(), /^ballast_bgp_drained 0$/m);

  const begun = await bgp('drain', '--no-wait', '--time', '10m', '--reason', 'new kernel');
  t.has(begun, { drain: { state: 'draining', reason: 'new kernel' }, routes: [{ announced: true }] });
  await routedTo('the traffic moves', two);
  const marked = (await router.routes(one.address))[`${VIP.address}/32`];
  t.match(marked.communities, [/^(65535:0|graceful-shutdown)$/], 'while the router still has the route');
  const drained = await bgp('drain', '--time', '500ms');
  t.has(drained, { drain: { state: 'drained' }, peers: [{ state: 'established', announcedRoutes: 0 }] });
  await eventually(t, 'it is withdrawn', () => router.routes(one.address), {}, POLLING);

  await daemon.stop('SIGKILL');
  daemon = await one.run(t, settings, undefined, { args, folder: daemon.folder });
  await daemon.printed(/session established/);
  t.match((await daemon.command('status')).stdout, /DRAINED by root.*new kernel/, 'it survives a restart');
  t.match(await metrics(), /^ballast_bgp_drained 1$/m);
  t.has(await bgp('status'), {
    routes: [{ announced: false, reason: 'this director is drained by root: new kernel' }],
  });
  t.notMatch(daemon.output, /\] announcing/);
  t.equal((await bgp('resume')).drain, null);
  await routedTo('resumed', one, two);

  const refused = await daemon.command('bgp', 'reset', 'core');
  t.match([refused.status > 0, refused.stderr], [true, /there is no peer "core"/]);
  const from = daemon.output.length;
  await bgp('reset', 'edge');
  await daemon.printed(/session gone.*administrative reset[^]*session established/, { from });
  await waitFor('the session', () => router.established(one.address), POLLING);
  await routedTo('after a reset', one, two);
}
