import { codeOf } from '../../util/errors.js'
import { interrupt } from '../common.js'

const POLL_MS = 500

function isRunning(pid: number): boolean {
  try {
    // Signal 0 is never sent: it only asks.
    return process.kill(pid, 0)
  } catch (error) {
    return codeOf(error) !== 'ESRCH'
  }
}

/** Interrupts the command, as Ctrl-C does, once the process has ended. */
export function stopWithProcess(pid: number, note: (text: string) => void): void {
  const timer = setInterval(() => {
    if (isRunning(pid)) return
    clearInterval(timer)
    note(`process ${pid} has ended: stopping`)
    interrupt()
  }, POLL_MS).unref()
}
