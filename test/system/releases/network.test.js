// What a release stored or showed that takes a network to see: addresses on lo, overrides in etcd, BGP and links.
import t from 'tap';
import { PROJECT } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { buildSite, record, SERVICE_ADDRESS, startDirector } from '../../releases/record/network.js';
import { releases, testSurface } from '../../releases/releases.js';

await t.test('what is shown and shared', async (t) => testSurface(t, await record(t, PROJECT)));

for (const release of releases()) {
  await t.test(`bound-addresses.json of ${release.commit}`, async (t) => {
    const site = await buildSite(t);
    const [address, foreign] = ['198.18.0.101', '198.18.0.102'];
    site.host.configure('lo', [`${SERVICE_ADDRESS}/32`, `${foreign}/32`]);
    await startDirector(t, PROJECT, site, { address, savedState: release.path('state/bound-addresses') });
    const onLoopback = () =>
      site.host
        .ip('addr show lo')
        .match(/198\.18\.0\.\d+/g)
        .sort();
    await eventually(t, 'only the address that the release added is removed', onLoopback, [address, foreign]);
  });

  await t.test(`the overrides that ${release.commit} put into etcd`, async (t) => {
    const site = await buildSite(t);
    for (const entry of Object.entries(release.json('state/etcd.json'))) await site.etcd.v3('put', ...entry);
    const { client } = await startDirector(t, PROJECT, site);
    const servers = async () =>
      (await client.json('status')).services[0].servers.map(({ pooled, weight, overrides }) => [
        pooled && weight,
        ...overrides.map(({ action, reason }) => `${action} ${reason}`.trim()),
      ]);
    await eventually(t, 'all of them hold', servers, [
      [false, 'depool repair'],
      [7, 'weight'],
      [false, 'drain'],
    ]);
  });
}
