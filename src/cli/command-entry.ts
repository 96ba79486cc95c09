/** Takes the arguments after the command's name, and resolves to the exit status. */
export type Main = (args: string[]) => Promise<number>;

export interface CommandEntry {
  readonly summary: string;
  /** Commands load when they are run, so that a short one does not pay for the daemon. */
  load(): Promise<{ main: Main }>;
}
