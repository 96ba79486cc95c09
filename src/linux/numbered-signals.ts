import { createHook } from 'node:async_hooks';

/** Node's own handle for a signal. It takes any number, while `process.on` takes only the signals that have a name. */
interface SignalHandle {
  onsignal: () => void;
  start(signal: number): number;
  unref(): void;
}

/** Calls back at each real-time signal of that number, which would otherwise end the process. */
export function onNumberedSignal(signal: number, listener: () => void): void {
  const handle = newSignalHandle();
  handle.onsignal = listener;
  if (handle.start(signal) !== 0) throw new Error(`cannot listen for signal ${signal}`);
  handle.unref();
}

/** The class is not exported, so it is taken from the handle that Node makes for a signal which nobody uses. */
function newSignalHandle(): SignalHandle {
  let example: object | undefined;
  const ignore = (): void => undefined;
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'SIGNALWRAP') example = resource;
    },
  }).enable();
  process.on('SIGURG', ignore).off('SIGURG', ignore);
  hook.disable();
  if (!example) throw new Error('this version of Node cannot listen for real-time signals');
  return new (example.constructor as new () => SignalHandle)();
}
