let due: (() => void)[] = [];

function runDue(): void {
  const tasks = due;
  due = [];
  for (const task of tasks) task();
}

/** Runs `task`, which must not throw, with all others like it once this turn's sockets have been read. */
export function afterReads(task: () => void): void {
  if (due.push(task) === 1) setImmediate(runDue);
}
