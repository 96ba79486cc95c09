// What an eavesdropper between two nodes of buildCluster can read.
import { randomUUID } from 'node:crypto';
import { waitFor } from './wait.js';

/** It has the word twice, so one stays whole if a packet ends within the password. */
const PASSWORD = 'sesame-sesame';
let devices = 0;

/** Gives `from` a fence device, waits until `to` has it, and says how its password crossed the wire. */
export async function capturePassword(from, to) {
  const tcpdump = from.host.start([
    'tcpdump',
    '-i',
    'eth0',
    '-nlA',
    '--immediate-mode',
    '-B',
    '16384',
    '-s',
    '2048',
    'udp',
  ]);
  await tcpdump.printed(/listening on eth0/);
  const id = `fence${devices++}`;
  await from.ha(`stonith create ${id} fence_absent password=${PASSWORD} --disabled --force`);
  await waitFor(`${to.name} to have ${id}`, async () =>
    JSON.stringify((await to.snapshot()).config).includes(`"${id}"`),
  );
  // Once this has been captured, so has all that came before it.
  const end = randomUUID();
  await from.host.mustRun(['bash', '-c', `echo ${end} >/dev/udp/${to.address}/9`]);
  await tcpdump.printed(new RegExp(end));
  await tcpdump.stop();
  if (tcpdump.stdout.includes('sesame')) return 'in clear';
  return tcpdump.stdout.includes('blcipher=') && !tcpdump.stdout.includes('bltext=')
    ? 'encrypted'
    : 'not seen';
}

/** The notices of a node's status that match. */
export async function noticesOf(node, pattern) {
  return (await node.snapshot()).notices.filter((notice) => pattern.test(notice));
}
