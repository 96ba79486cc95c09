// The four rules of docs/depooling.md on a real kernel, judged by clients. One daemon runs a service for each case,
// and the cases cover every pair of values. BALLAST_SEED chooses other cases.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connect } from '#src/index.js';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { pairwise } from '#support/pairwise.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { clientAddress, CLIENTS, DepoolCase, WAYS } from './depool-case.js';

const root = t;
const either = [true, false];
// Every case also goes through a restart, a reload, the undoing of its edit and the return of its servers.
const DIMENSIONS = {
  way: Object.keys(WAYS),
  scheduler: ['wrr', 'lc', 'sh', 'mh', 'dh'],
  protocol: ['tcp', 'udp', 'mark for tcp', 'mark for udp', 'mark for tcp and udp'],
  family: [4, 6],
  persistent: either,
  quiescent: either,
  threshold: either,
  fallback: either,
  otherFails: either,
  next: ['lives', 'fails', 'dies', 'dies and comes back'],
};

const lab = await buildLab(t);
const { client, director } = lab;
const folder = temporaryFolder(t);
const cases = pairwise(DIMENSIONS, Number(process.env.BALLAST_SEED ?? 1)).map(
  (values, index) => new DepoolCase(values, index, lab, folder),
);
const where = (test) => cases.filter(test);

const sources = (family, length) =>
  Array.from({ length: CLIENTS }, (_, index) => `${clientAddress(family, index)}/${length}`);
client.configure('front', [...sources(4, 24), ...sources(6, 64)]);
for (const each of cases) await each.start(t);
for (const [family, program, address] of [
  [4, 'iptables-legacy-restore', VIP.nat],
  [6, 'ip6tables-legacy-restore', VIP.nat6],
]) {
  const rules = where((each) => each.isMark && each.family === family).flatMap(({ port, protocols }) =>
    protocols.map(
      (name) => `-A PREROUTING -d ${address} -p ${name} --dport ${port} -j MARK --set-mark ${port}`,
    ),
  );
  await director.mustRun([program], { input: ['*mangle', ...rules, 'COMMIT', ''].join('\n') });
}
// Flows must not end by themselves while the test runs.
await director.ipvsadm('--set 3600 120 3600');
mkdirSync(join(folder, 'maintenance'));

const GLOBALS = `checkinterval=2\nchecktimeout=60\nnegotiatetimeout=60\nmaintenancedir=${folder}/maintenance\n`;
const config = () => GLOBALS + cases.map((each) => each.section()).join('');
const writePools = () =>
  where(({ traits }) => traits.pool).forEach((each) => replaceFile(each.poolPath, each.poolText()));
writePools();
writeFileSync(join(folder, 'ldirectord.cf'), config());
let daemon = await runDaemon(t, undefined, { host: director, folder });
const api = connect({ stateDir: daemon.stateDir });
t.teardown(() => api.close());

/** For each case, the weights of its service by endpoint. */
async function readWeights() {
  const lines = await lab.table();
  const weightsOf = ({ ipvsadmName }) =>
    lines
      .filter((line) => line.startsWith(`-a ${ipvsadmName} -r`))
      .map((line) => /-r (\S+) -m -w (\d+)/.exec(line))
      .map(([, endpoint, weight]) => [endpoint, Number(weight)]);
  return new Map(cases.map((each) => [each, new Map(weightsOf(each))]));
}

/** Waits until the daemon has seen each server as it is, and has put the right ones in the pool. */
async function settle() {
  const sameSet = (found, wanted) => found.toSorted().join() === wanted.toSorted().join();
  await waitFor('the daemon to follow', async () => {
    // This also waits for a read-back of every service, and for the writes that follow from it.
    await api.table();
    const { services } = await api.status();
    const weights = await readWeights();
    const late = cases.filter((each) => {
      const { servers } = services.find(({ name }) => name === each.name);
      const up = servers.filter(({ role, health }) => role === 'real' && health === 'up');
      const unknown = servers.some(({ health }) => health === 'unknown');
      const listed = each.servers.filter(({ endpoint }) =>
        each.listed().some(({ host }) => host === endpoint),
      );
      const pooled = [...weights.get(each)].filter(([, weight]) => weight > 0).map(([endpoint]) => endpoint);
      const expected = each.leaver ? each.expected() : each.servers;
      return (
        unknown ||
        servers.filter(({ role }) => role === 'real').length !== listed.length ||
        up.length !== listed.filter(({ healthy }) => healthy).length ||
        !sameSet(
          pooled,
          expected.map(({ endpoint }) => endpoint),
        )
      );
    });
    if (late.length === 0) return true;
    throw new Error(late.map((each) => `${each.label} has ${[...weights.get(each)].join(' ')}`).join('\n'));
  });
  await api.table();
  return readWeights();
}

async function assertRules(t, when) {
  const weights = await settle();
  const broken = await Promise.all(cases.map((each) => each.judge(weights.get(each))));
  t.strictSame(broken.flat(), [], `the rules hold for ${cases.length} services ${when}`);
}

t.test('however a server leaves, no client is refused or stranded', async (t) => {
  await settle();
  await Promise.all(cases.map((each) => each.connect()));
  for (const each of where(({ otherFails }) => otherFails)) each.stayer.healthy = false;
  await settle();

  for (const each of where(({ traits }) => !traits.byHand)) await each.setOut(true, api);
  writePools();
  await daemon.reload(config());
  const weights = await settle();
  const edits = where(({ traits }) => traits.byHand).map((each) => each.editByHand(weights.get(each)));
  await director.ipvsadm('-R', { input: `${edits.join('\n')}\n` });
  await assertRules(t, 'once their servers are out');

  // As `sysctl --system` may.
  director.sysctl('net.ipv4.vs.expire_nodest_conn=0', 'net.ipv4.vs.expire_quiescent_template=0');
  for (const each of where(({ next }) => next !== 'lives'))
    await each.setLeaver(each.next === 'fails' ? 'fails' : 'dead');
  await assertRules(t, 'once those have failed or died');

  for (const each of where(({ next }) => next === 'dies and comes back')) await each.setLeaver('up');
  await assertRules(t, 'once some have come back');

  await daemon.stop('SIGUSR2');
  daemon = await runDaemon(root, undefined, { host: director, folder, args: ['--log-level', 'debug'] });
  await assertRules(t, 'after a restart');
  // A failed server at weight 0 may be deleted at any time, once it is idle.
  const gains = (log) => log.match(/table: -[Aae] .*/g) ?? [];
  t.strictSame(gains(daemon.output), [], 'the restart added and reweighted nothing');

  const from = daemon.output.length;
  for (const each of where(({ traits }) => traits.byHand)) each.out = false;
  await daemon.reload();
  await assertRules(t, 'after a reload');
  const editedByHand = (line) =>
    cases.some((each) => each.traits.byHand && line.includes(`${each.ipvsadmName} `));
  t.strictSame(
    gains(daemon.output.slice(from)).filter((line) => !editedByHand(line)),
    [],
    'the reload ended the edits made with ipvsadm, and changed nothing else',
  );

  for (const each of where(({ traits }) => !traits.byHand)) await each.setOut(false, api);
  writePools();
  await daemon.reload(config());
  await assertRules(t, 'once the edits are undone');

  for (const each of cases) {
    each.stayer.healthy = true;
    await each.setLeaver('up');
  }
  await assertRules(t, 'once every server is back');
  t.notMatch((await lab.table()).join('\n'), /fallback|-w 0/, 'no flag and no weight of 0 is left');
});
