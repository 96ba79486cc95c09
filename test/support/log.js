import { makeLog } from '#src/util/log.js';

/** A log that keeps its lines, as `level: message`, in `lines`. */
export function recordingLog() {
  const lines = [];
  return { ...makeLog((level, message) => lines.push(`${level}: ${message}`)), lines };
}
