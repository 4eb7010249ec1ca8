let due: (() => void)[] = [];

function runDue(): void {
  const tasks = due;
  due = [];
  for (const task of tasks) task();
}

/**
 * Runs `task`, which must not throw, once this turn of the event loop has read its sockets. It is for
 * the last write of an answer: writes in a row cost far less than writes between reads.
 */
export function afterReads(task: () => void): void {
  if (due.push(task) === 1) setImmediate(runDue);
}
