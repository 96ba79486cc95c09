// Runs connect checks of ADDRESS PORT in a director that is held up in the middle of each, until the server greets.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createCheckRunner } from '#src/checks/runner.js';
import { systemClock } from '#src/linux/clock.js';
import { checkOf } from '#support/checks.js';
import { recordingLog } from '#support/log.js';

const [address, port] = process.argv.slice(2);
/** The bytes that wait in the established connection, if there is one. */
const unread = () => / 01 \w{8}:(\w{8}) /.exec(readFileSync('/proc/self/net/tcp', 'utf8'))?.[1];
const clock = {
  ...systemClock,
  now() {
    while (unread() === '00000000' && armed);
    if (unread()) armed = false;
    return systemClock.now();
  },
};
let armed;
const runner = createCheckRunner({ clock, log: recordingLog() });
for (let count = 0; count < 6; count++) {
  armed = true;
  console.log((await runner.once(checkOf({ kind: 'connect' }, { address, port: Number(port) }))).outcome);
  while (unread()) await sleep(10);
}
await runner.close();
