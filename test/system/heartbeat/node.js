// A cluster node without a resource manager, which its parent drives: node.js NAME FOLDER
import { join } from 'node:path';
import { openNodeBase } from '#src/daemon/ha/base.js';
import { loadHaFiles } from '#src/daemon/ha/files.js';
import { systemClock as clock } from '#src/linux/clock.js';
import { makeLog } from '#src/util/log.js';

const [node, folder] = process.argv.slice(2);
const { value: files, diagnostics } = await loadHaFiles(folder, node);
if (!files) throw new Error(JSON.stringify(diagnostics));
const log = makeLog((level, message) => console.log(`${level}: ${message}`));
const stateDir = join(folder, 'state');
const base = await openNodeBase({ files, node, stateDir, heartbeatDir: stateDir, clock, log });
const [events, news] = [[], []];
base.heartbeat.subscribe((event) => events.push(event));
base.addresses.watch((item) => news.push(item));

const agent = { class: 'ocf', provider: 'heartbeat', type: 'IPaddr2' };
const commands = {
  status: () => base.heartbeat.status(),
  events: () => events,
  news: () => news,
  send: (...args) => base.heartbeat.send(...args),
  address: (operation, parameters, resource = 'vip') =>
    base.addresses.run({ resource, agent, operation, parameters, meta: {} }),
  announce: () => base.addresses.announce(),
  block: (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  sync: () => base.startConnectionSync({ cluster: {}, setSysctls: true }),
  warm: () => base.isWarm(),
  watchdogMs: () => base.heartbeat.watchdogMs,
  fenceSelf: () => base.heartbeat.fenceSelf('a test'),
  close: () => base.close(),
};
process.on('message', async ({ id, command, args }) =>
  process.send({ id, reply: await commands[command](...args) }),
);
console.log('ready');
