// Silent cuts of a pair's active node. The times are those at which `ip monitor` hears of each change from the kernel.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '#support/wait.js';

/** The kernel's news from a namespace, as `{ at, text }`. */
function monitor(host, kind) {
  const watcher = host.start(['ip', '-tshort', '-oneline', 'monitor', kind], {
    env: { ...process.env, TZ: 'UTC' },
  });
  return () =>
    [...watcher.stdout.matchAll(/^\[(\S+)(\.\d+)\] (.*)/gm)].map(([, seconds, fraction, text]) => ({
      at: Date.parse(`${seconds}Z`) + 1000 * Number(fraction),
      text,
    }));
}

/** For how long no node had the address between two times. */
function vacancyMs(changes, from, to) {
  const holders = new Set();
  let [vacantMs, last] = [0, from];
  for (const { at, node, holds } of [...changes, { at: to }]) {
    if (at > from && holders.size === 0) vacantMs += at - last;
    last = Math.max(last, at);
    if (holds) holders.add(node);
    else holders.delete(node);
  }
  return vacantMs;
}

/**
 * Calls `start`, and then cuts the node that has `address` off `lan`, `count` times. Before each cut, the pair is left
 * alone for `calmMs`. `deadtimeMs` is about how long a node waits for the other. Gives the samples of `takeover`, from
 * the cut until the other node has the address, and of `vacancy`, for which neither has it once the cut heals.
 * `taken` says when each takeover was, and from which node.
 */
export async function timeCuts({ lan, nodes, address, start }, { count, calmMs, deadtimeMs }) {
  const cuts = monitor(lan.host, 'link');
  const news = nodes.map(({ host }) => monitor(host, 'address'));
  const changes = () =>
    nodes
      .flatMap((node, index) =>
        news[index]().map(({ at, text }) => ({ at, text, node, holds: !text.startsWith('Deleted') })),
      )
      .filter(({ text }) => text.includes(` ${address}/`))
      .sort((first, second) => first.at - second.at);
  /** The one node that has had the address for `calmMs`. */
  const calm = () => {
    let [holder, since] = [undefined, 0];
    const isCalm = () => {
      const holders = nodes.filter((node) => changes().findLast((change) => change.node === node)?.holds);
      const sole = holders.length === 1 ? holders[0] : undefined;
      if (sole !== holder) [holder, since] = [sole, performance.now()];
      return performance.now() - since > calmMs && holder;
    };
    return waitFor('one node to keep the address', isCalm, { timeoutMs: 90_000, everyMs: 100 });
  };

  await Promise.all(nodes.map((node, index) => start(node, nodes[1 - index])));
  const samples = { takeover: [], vacancy: [], taken: [] };
  for (let holder = await calm(); samples.takeover.length < count;) {
    // The cut must fall anywhere between two heartbeats.
    await sleep(Math.random() * deadtimeMs);
    const before = Date.now();
    holder.link.cut();
    await sleep(2 * deadtimeMs);
    const isTakeover = ({ at, node, holds }) => at > before && holds && node !== holder;
    const taken = await waitFor('a takeover', () => changes().find(isTakeover), { everyMs: 100 });
    samples.takeover.push(
      taken.at - cuts().find(({ at, text }) => at >= before && text.includes(holder.link.port)).at,
    );
    samples.taken.push({ at: taken.at, from: holder });
    await sleep(1000);
    const mendedAt = Date.now();
    holder.link.mend();
    holder = await calm();
    samples.vacancy.push(vacancyMs(changes(), mendedAt, Date.now()));
  }
  return samples;
}
