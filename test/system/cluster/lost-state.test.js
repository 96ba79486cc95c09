// Nodes whose stored configuration is wiped, old or unreadable.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { configPathOf, nameOn, startAlone, startServing, statusSays } from '#support/stored-state.js';
import { eventually, waitFor } from '#support/wait.js';

const wipe = ({ stateDir }) => rmSync(stateDir, { recursive: true });

t.test('a node that has lost its state never takes the address from the one that serves', async (t) => {
  const { nodes, holders } = await startServing(t, ['a', 'b'], 'b');
  const [a, b] = nodes;
  const copy = join(a.folder, 'copy');

  await t.test('wiped, and given commands while cut off', async (t) => {
    await a.daemon.stop();
    wipe(a);
    await startAlone(a, b);
    await a.ha('property set cluster-name=first');
    await a.daemon.stop();
    await startAlone(a, b);
    for (const name of ['2', '3', '4', '5', 'rebuilt']) await a.ha(`property set cluster-name=${name}`);
    a.link.mend();
    for (const node of nodes) await statusSays(node, /no history in common.*config keep b/);
    await b.settled('a', 'b');
    t.strictSame([holders(), await nameOn(a), await nameOn(b)], [['b'], 'rebuilt', undefined]);
    t.match((await a.tryHa('property set cluster-name=more')).stderr, /config keep b/);
    t.match((await a.tryHa('cluster node remove b')).stderr, /config keep b/);

    t.match(await a.ballast('ha', 'config', 'keep', 'b'), /^The configuration of b is in force/);
    t.strictSame((await a.snapshot()).config, (await b.snapshot()).config);
    const [path] = await statusSays(b, /\S+set-aside-\S+\.xml/);
    t.ok(await waitFor('the file', () => readFileSync(path, 'utf8').includes('rebuilt')));
  });

  await t.test('restored from an old copy, and given commands while cut off', async (t) => {
    await a.daemon.stop();
    cpSync(a.stateDir, copy, { recursive: true });
    await a.start();
    await b.settled('a', 'b');
    await b.ha('property set cluster-name=current');
    await a.daemon.stop();
    wipe(a);
    cpSync(copy, a.stateDir, { recursive: true });
    await startAlone(a, b);
    await a.ha('resource delete vip', 'property set cluster-name=stale');
    a.link.mend();
    for (const node of nodes) await statusSays(node, /restored from an old copy.*config keep b/);
    await b.ha('config keep b');
    t.equal(await nameOn(a), 'current');
  });

  await t.test('wiped, and simply started', async (t) => {
    await a.daemon.stop();
    wipe(a);
    await a.start();
    await a.settled('a', 'b');
    t.equal(await nameOn(a), 'current');
    t.strictSame((await a.snapshot()).notices, []);
  });

  t.strictSame(holders(), ['b']);
  t.notMatch(b.daemon.output, /vip stopped/);
});

t.test('a configuration that cannot be read', async (t) => {
  const { nodes, holders } = await startServing(t, ['a', 'b'], 'a');
  const [a, b] = nodes;
  const backup = join(a.folder, 'backup');
  await a.ballast('ha', 'config', 'backup', backup, '--config-dir', a.configDir);
  const good = readFileSync(configPathOf(a), 'utf8');
  const damaged = (edit) => {
    const file = JSON.parse(good);
    edit(file, file.data.revision.config);
    return JSON.stringify(file);
  };
  const newer = damaged((file) => (file.version = 2));

  await t.test("is replaced by a peer's, and kept", async (t) => {
    await b.daemon.stop();
    const text = damaged((_, { resources }) => delete resources[0].operations);
    writeFileSync(configPathOf(b), text);
    writeFileSync(join(b.stateDir, 'cluster/overrides.json'), '{"version":2}');
    writeFileSync(join(b.stateDir, 'heartbeat.json'), 'damaged');
    await b.start();
    await eventually(t, 'b knows the address', () => b.placesOf('vip'), ['a']);
    await b.settled('a', 'b');
    t.equal(await waitFor('the copy', () => readFileSync(`${configPathOf(b)}.unreadable`, 'utf8')), text);
    const status = await b.ballast('status').catch(({ message }) => message);
    for (const file of ['config', 'overrides', 'heartbeat']) t.match(status, `${file}.json.unreadable`);
    t.notMatch(a.daemon.output, /vip stopped/);
  });

  await t.test('on both nodes starts nothing, says why, and outlasts a restart', async (t) => {
    for (const node of [b, a]) await node.daemon.stop();
    writeFileSync(configPathOf(a), newer);
    writeFileSync(
      configPathOf(b),
      damaged((_, { properties }) => delete properties.values),
    );
    for (const node of nodes) await node.start();
    for (const node of nodes) t.equal(await node.daemon.stop(), 0, `${node.name} obeys SIGTERM`);
    for (const node of nodes) await node.start();
    await statusSays(b, /a cannot read its configuration: \S+config.json: format 2 is from a newer Ballast/);
    await statusSays(a, /b cannot read its configuration: .*a part of it is incomplete/);
    await statusSays(b, /nothing is started: \w cannot read/);
    t.match((await b.tryHa('property set cluster-name=empty')).stderr, /config restore/);
    t.equal(readFileSync(configPathOf(a), 'utf8'), newer, 'the newer release would find its file');
  });

  await t.test('gives way to a backup', async (t) => {
    await b.ballast('ha', 'config', 'restore', backup);
    await eventually(t, 'the address is back', holders, ['a']);
    t.equal(readFileSync(`${configPathOf(a)}.unreadable`, 'utf8'), newer);
  });
});
