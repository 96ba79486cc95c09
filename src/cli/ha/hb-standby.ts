import { handOver } from './hand-over.js';

export function main(args: string[]): Promise<number> {
  return handOver(args, 'standby');
}
