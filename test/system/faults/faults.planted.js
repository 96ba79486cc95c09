// Faults for the fuzzer to find, which shows that it can.
function threeSteps(bytes) {
  if (bytes[0] !== 0x23) return;
  if (bytes[1] !== 0x3d) return;
  if (bytes[2] === 0x7b) throw new Error('found');
}

function endless(bytes) {
  for (let left = bytes.length; left !== 0; left -= 2);
}

export const TARGETS = {
  threeSteps: () => ({ seeds: ['aaaa'], feed: threeSteps }),
  endless: () => ({ seeds: ['aa'], feed: endless }),
};
