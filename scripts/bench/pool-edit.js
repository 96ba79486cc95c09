// How long an edit of a pool takes to reach the table, for each source. Debian has no PyBal to compare with.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { startEtcd } from '#support/etcd.js';
import { conftool, poolLines } from '#support/pools.js';
import { freePort, temporaryFolder } from '#support/process.js';
import { report, rounds, scoped } from './harness.js';

const SERVER = '127.0.0.2';

await scoped(async (t) => {
  const path = join(temporaryFolder(t), 'pool');
  writeFileSync(path, poolLines({ [SERVER]: 1 }));
  const web = createServer((_, response) => response.end(readFileSync(path))).listen(0, '127.0.0.1');
  await once(web, 'listening');
  t.teardown(() => web.close().closeAllConnections());
  const [etcd] = (await startEtcd(t)).members;

  // etcdctl would take longer to start than the edit does to arrive.
  const send = async (method, route, body) => (await fetch(etcd.url + route, { method, body })).text();
  const editFile = (weight) => replaceFile(path, poolLines({ [SERVER]: weight }));
  const sources = {
    file: [`file://${path}`, editFile],
    http: [`http://127.0.0.1:${web.address().port}/pool`, editFile],
    'etcd v2': [
      `etcd+http://${etcd.authority}/web/`,
      (weight) =>
        send('PUT', `/v2/keys/web/${SERVER}`, new URLSearchParams({ value: conftool('yes', weight) })),
    ],
    'etcd v3': [
      `etcd3://${etcd.authority}/web/`,
      (weight) =>
        send(
          'POST',
          '/v3/kv/put',
          JSON.stringify({ key: btoa(`/web/${SERVER}`), value: btoa(conftool('yes', weight)) }),
        ),
    ],
  };

  const samples = {};
  for (const [name, [url, edit]] of Object.entries(sources)) {
    await edit(1);
    const config = `[web]\nprotocol = tcp\nip = 127.0.0.1\nport = ${await freePort()}\nscheduler = wrr\nconfig = ${url}\n`;
    const daemon = await runDaemon(t, config, { args: ['--dataplane', 'proxy'] });
    samples[name] = [];
    for (let weight = 2; weight < 2 + rounds(15); weight++) {
      await sleep(100 + Math.random() * 500);
      const editedAt = Date.now();
      await edit(weight);
      const [, time] = await daemon.printed(new RegExp(`^(\\S+) .*\\['-e .* -w ${weight}'`, 'm'));
      samples[name].push(Date.parse(time) - editedAt);
    }
    await daemon.stop();
  }
  report('An edit of a pool until the table is written', 'ms', samples, { target: 'under 1000' });
});
