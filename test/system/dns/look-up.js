// Prints, for each argument such as `4:web`, the addresses that getent finds and those that Ballast finds.
import { systemClock } from '#src/linux/clock.js';
import { parseAddress } from '#src/model/address.js';
import { createResolver } from '#src/pools/resolver.js';
import { run } from '#support/process.js';

async function byGetent(name, family) {
  // `ahostsv6` would map IPv4 addresses. `hosts` asks for IPv6 first, and only then for IPv4.
  const { stdout } = await run(['getent', '--no-idn', family === 4 ? 'ahostsv4' : 'hosts', name]);
  const addresses = (stdout.match(/^\S+/gm) ?? []).filter((each) => each.includes(':') === (family === 6));
  return [...new Set(addresses.map(parseAddress))].sort();
}

function byBallast(name, family) {
  return createResolver({ clock: systemClock })
    .resolve(name, family)
    .then(
      ({ addresses }) => addresses.toSorted(),
      () => [],
    );
}

const results = await Promise.all(
  process.argv.slice(2).map(async (question) => {
    const [family, name] = [Number(question[0]), question.slice(2)];
    const [getent, ballast] = await Promise.all([byGetent(name, family), byBallast(name, family)]);
    return { question, getent, ballast };
  }),
);
console.log(JSON.stringify(results));
