import { readBounded } from '../linux/files.js';
import { LARGEST_WEIGHT } from '../model/table.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { ProberFactory } from './prober.js';
import type { FileProbe } from './public/probe.js';
import { fail, inconclusive, pass, type ProbeResult } from './result.js';

const LARGEST_FILE_BYTES = 4096;

/** keepalived's FILE_CHECK. */
export const createProber: ProberFactory<FileProbe> = (probe) => {
  let last: number | undefined;
  const read = async (): Promise<ProbeResult> => {
    try {
      const number = parseInt((await readBounded(probe.path, LARGEST_FILE_BYTES)).toString('latin1'), 10);
      // A file is empty for a moment while it is rewritten.
      last = Number.isNaN(number) ? (last ?? probe.initial) : number;
    } catch (error) {
      if (errorCode(error) !== 'ENOENT')
        return inconclusive(`cannot read ${probe.path}: ${errorMessage(error)}`);
      last = probe.initial;
    }
    return judge(last, probe);
  };
  return { run: (attempt) => attempt.finishWith(attempt.pauseDeadlineFor(read())) };
};

function judge(number: number, { factor, reverse }: FileProbe): ProbeResult {
  const reason = `the file holds ${number}`;
  if (factor === 0) return (number === 0) === reverse ? fail(reason) : pass(reason);
  const value = number * (reverse ? -factor : factor);
  if (value < -LARGEST_WEIGHT) return fail(reason);
  return value === 0 ? pass(reason) : { ...pass(reason), weight: { value, isRelative: true } };
}
