// Every parser and decoder that we wrote. Each target loads its code when it is called, so that it is instrumented.
import { FILE_TARGETS } from './file-targets.js';
import { WIRE_TARGETS } from './wire-targets.js';

export const TARGETS = { ...FILE_TARGETS, ...WIRE_TARGETS };
