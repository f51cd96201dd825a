/** Runs actions one at a time, in the order given. One that fails does not hold up the next. */
export class Mutex {
  /** Resolves when all that were given so far have ended. */
  idle: Promise<unknown> = Promise.resolve();

  run<Result>(action: () => Promise<Result>): Promise<Result> {
    const result = this.idle.then(action);
    this.idle = result.catch(() => {});
    return result;
  }
}
