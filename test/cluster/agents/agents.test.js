// The calling conventions of each class of agent, against small scripts.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { AlertRunner, formatTime } from '#src/cluster/agents/alerts.js';
import { Executor } from '#src/cluster/agents/executor.js';
import { localAgentHost } from '#src/cluster/agents/host.js';
import { runScript } from '#src/cluster/agents/scripts.js';
import { ProgramDriver } from '#src/cluster/fencing/driver.js';
import { Fencer } from '#src/cluster/fencing/fencer.js';
import { fenceLevels } from '#src/cluster/fencing/job.js';
import { makeLog } from '#src/util/log.js';
import { EMPTY_CLUSTER } from '#src/cluster/public/resources.js';
import { temporaryFolder } from '#support/process.js';
import { primitive } from '#support/simulation/site.js';

/** A machine with these scripts, each of which can append to `$HA_JOURNAL`. */
function machineWith(t, scripts) {
  const folder = temporaryFolder(t);
  const journal = join(folder, 'journal');
  writeFileSync(journal, '');
  for (const [name, text] of Object.entries(scripts)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  }
  const env = {
    PATH: `${folder}/bin:${process.env.PATH}`,
    OCF_ROOT: join(folder, 'ocf'),
    HA_JOURNAL: journal,
    UNRELATED: 'x',
  };
  const host = localAgentHost('a', folder, env);
  host.paths.initScripts = join(folder, 'init.d');
  const run = (agent, operation, more) =>
    runScript(
      {
        resource: 'r',
        agent,
        operation,
        intervalMs: 0,
        timeoutMs: 30_000,
        parameters: {},
        meta: {},
        ...more,
      },
      host,
    );
  return { folder, host, run, journal: () => readFileSync(journal, 'utf8').split('\n').filter(Boolean) };
}

t.test('OCF', async (t) => {
  const { run, journal } = machineWith(t, {
    'ocf/resource.d/test/Agent': `echo "$1 $OCF_RESOURCE_INSTANCE $OCF_RESKEY_text $OCF_RESKEY_CRM_meta_clone_max $UNRELATED." >>$HA_JOURNAL
      case $1 in stop) exec sleep 600 ;; monitor) echo "ocf-exit-reason:$OCF_RESKEY_password is wrong" >&2; echo more; exit 6 ;; esac`,
  });
  const agent = { class: 'ocf', provider: 'test', type: 'Agent' };
  t.match(await run(agent, 'start', { parameters: { text: '$(id); `id`' }, meta: { 'clone-max': '2' } }), {
    code: 0,
  });
  t.strictSame(journal(), ['start r $(id); `id` 2 .']);
  t.match(await run(agent, 'monitor', { parameters: { password: 'hunter2' } }), {
    code: 6,
    reason: '*** is wrong',
  });
  t.match(await run(agent, 'stop', { timeoutMs: 100 }), { code: 1, timedOut: true });
  for (const type of ['Absent', '../test/Agent'])
    t.match(await run({ ...agent, type }, 'start'), { code: 5 });
});

t.test('init scripts, units and the scripts of haresources', async (t) => {
  const { run, journal } = machineWith(t, {
    'init.d/service': '[ $1 = status ] && exit 3; exit 0',
    'bin/systemctl': `echo "$*" >>$HA_JOURNAL
      case $* in show*gone) printf 'LoadState=not-found\\nActiveState=inactive\\n' ;; show*) printf 'LoadState=loaded\\nActiveState=failed\\n' ;; esac`,
    'resource.d/Script':
      'echo "$*" >>$HA_JOURNAL; case $3 in status) echo "it is $2" ;; stop) exit 1 ;; esac',
  });
  const codes = async (agent, operations, more) => {
    const found = [];
    for (const operation of operations) found.push((await run(agent, operation, more)).code);
    return found;
  };
  t.strictSame(await codes({ class: 'lsb', type: 'service' }, ['monitor', 'start', 'promote']), [7, 0, 3]);
  t.strictSame(await codes({ class: 'systemd', type: 'web' }, ['monitor', 'start']), [7, 0]);
  t.equal(journal().at(-1), 'start -- web');
  t.strictSame(await codes({ class: 'systemd', type: 'gone' }, ['monitor', 'stop']), [5, 0]);
  const script = (state) =>
    codes({ class: 'heartbeat', type: 'Script' }, ['monitor', 'start', 'stop'], {
      parameters: { 1: 'first', 2: state },
    });
  t.strictSame(await script('running'), [0, 0, 1]);
  t.notOk(journal().includes('first running start'), 'what runs is not started again');
  t.strictSame(await script('not running'), [7, 0, 0], 'a failed stop of what does not run is no failure');
});

t.test('operations of one resource run in order, and those of different ones at once', async (t) => {
  const begun = new Map();
  const executor = new Executor(
    [],
    ({ resource, operation }) => new Promise((end) => begun.set(`${operation} ${resource}`, end)),
  );
  const [first] = [
    ['x', 'start'],
    ['x', 'stop'],
    ['y', 'start'],
  ].map(([resource, operation]) => executor.run({ resource, operation }));
  t.strictSame([...begun.keys()], ['start x', 'start y']);
  begun.get('start x')({ code: 0 });
  await first;
  await new Promise(setImmediate);
  t.ok(begun.has('stop x'));
});

t.test('fence agents', async (t) => {
  const { host, journal } = machineWith(t, {
    'bin/fence_test': `input=$(sort | tr '\\n' ' ')
      case $input in
        *action=metadata*) echo '<resource-agent><parameters><parameter name="plug"/></parameters><actions><action name="reboot"/><action name="list"/></actions></resource-agent>'; exit ;;
        *action=list*) echo 'b,'; exit ;;
      esac
      echo "$# $input" >>$HA_JOURNAL
      case $input in *broken*) echo "no answer to $input"; exit 1 ;; esac`,
  });
  const agent = { class: 'stonith', type: 'fence_test' };
  const devices = {
    ipmi: { name: 'broken', password: 'hunter2', pcmk_host_list: 'b', pcmk_reboot_retries: '1' },
    left: { name: 'left', pcmk_host_map: 'b:1;c:2' },
    right: { name: 'right' },
  };
  const resources = Object.entries(devices).map(([id, parameters]) => primitive(id, { agent, parameters }));
  const fence = (target, levels) => {
    const fencingLevels = levels.map((ids, index) => ({
      id: `l${index}`,
      index,
      target: { pattern: '^b' },
      devices: ids,
    }));
    const node = (name) => ({ name, attributes: {} });
    const found = fenceLevels({ ...EMPTY_CLUSTER, resources, fencingLevels }, node(target), node('a'), 0);
    return new Fencer(new ProgramDriver(host), host.clock).fence({
      target,
      method: 'reboot',
      timeoutMs: 30_000,
      levels: found,
    });
  };
  t.strictSame(await fence('b', [['ipmi'], ['left', 'right']]), { fenced: true, detail: 'left and right' });
  t.strictSame(
    journal(),
    [
      '0 action=reboot name=broken nodename=b password=hunter2 plug=b ',
      ...['off', 'on'].flatMap((action) => [
        `0 action=${action} name=left nodename=b plug=1 `,
        `0 action=${action} name=right nodename=b plug=b `,
      ]),
    ],
    'both power supplies are off at once, and nothing is on a command line',
  );
  t.match(await fence('b', [['ipmi']]), { fenced: false, detail: /^ipmi: no answer to .* password=\*\*\* / });
  t.strictSame(await fence('d', []), { fenced: false, detail: 'right does not list d' });
});

t.test('alert agents', async (t) => {
  const { folder, host, journal } = machineWith(t, {
    alert:
      'echo "$CRM_alert_recipient $CRM_alert_kind $CRM_alert_node $CRM_notify_desc $CRM_alert_timestamp $colour" >>$HA_JOURNAL',
  });
  const errors = [];
  const runner = new AlertRunner(
    host,
    makeLog((_, message) => errors.push(message)),
  );
  const alert = {
    id: 'x',
    path: join(folder, 'alert'),
    options: { colour: 'red' },
    meta: { 'timestamp-format': '%%' },
  };
  const recipients = [{ id: 'r', value: 'ops', options: {}, meta: {} }];
  const config = {
    ...EMPTY_CLUSTER,
    alerts: [
      { ...alert, recipients },
      { ...alert, id: 'absent', path: join(folder, 'none'), kinds: ['attribute'], recipients: [] },
    ],
  };
  for (const description of ['lost', 'member']) runner.send({ kind: 'node', node: 'b', description }, config);
  runner.send({ kind: 'attribute', node: 'b', name: 'n', value: '1' }, config);
  await runner.drained();
  t.strictSame(journal(), ['ops node b lost % red', 'ops node b member % red']);
  t.match(errors, [/the alert absent failed/]);
  t.equal(
    formatTime('%F %H:%M:%S.%06N %b', new Date(2026, 1, 3, 4, 5, 6, 78).getTime()),
    '2026-02-03 04:05:06.078000 Feb',
  );
});
