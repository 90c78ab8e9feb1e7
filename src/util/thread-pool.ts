import { access } from 'node:fs'
import { ignore } from './async.js'

const NUDGE_MS = 5000
let timer: NodeJS.Timeout | undefined

/**
 * Very rarely, a job in Node's thread pool sleeps until the next one is queued, which may be never. The likely cause
 * is glibc's lost wake-up (its bug 25847). A trifling job every few seconds turns that hang into a pause.
 * It does not keep the process alive.
 */
export function keepThreadPoolAwake(): void {
  timer ??= setInterval(() => access(process.execPath, ignore), NUDGE_MS).unref()
}
