/** Runs asynchronous tasks one after another. The failure of one does not keep the next from running. */
export class TaskQueue {
  private last: Promise<unknown> = Promise.resolve();

  run<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(task);
    this.last = result.catch(() => undefined);
    return result;
  }

  /** Resolves once the tasks that were given so far have ended. */
  async idle(): Promise<void> {
    await this.last;
  }
}
