import { basename, dirname } from 'node:path'
import { multistream, pino, stdTimeFunctions, type Logger } from 'pino'
import { createStream } from 'rotating-file-stream'
import { ignore } from '../util/async.js'
import { log as debugLog, type LogLevel } from '../util/debug-log.js'
import { PRIVATE_FILE } from './state.js'

export type Log = Pick<Logger, 'info' | 'warn' | 'error'>

export interface LogSettings {
  readonly level: LogLevel
  /** At this size the file becomes `NAME.1`, in place of the one before. */
  readonly maxBytes: number
  /** Gets each line too. */
  readonly echo?: NodeJS.WritableStream
}

/** Gives the debug log an entry of the daemon's own. What that calls information is a notice there. */
function passOn(line: string): void {
  const { level, time, msg, ...details } = JSON.parse(line) as { level: LogLevel; time: string; msg: string }
  const more = Object.keys(details).length > 0 ? ` ${JSON.stringify(details)}` : ''
  debugLog(level === 'info' ? 'notice' : level, 'daemon', () => `${msg}${more}`)
}

/** A log of JSON lines. When its file cannot be written, lines are dropped until it can be again. */
export function openLog(path: string, settings: LogSettings): { log: Log; close(): Promise<void> } {
  const { maxBytes, echo } = settings
  const level = settings.level === 'warn' || settings.level === 'error' ? settings.level : 'info'
  const open = (): ReturnType<typeof createStream> =>
    createStream(basename(path), {
      path: dirname(path),
      size: `${maxBytes}B`,
      rotate: 1,
      mode: PRIVATE_FILE,
    }).on('error', ignore)
  let file = open()
  let closed = false
  const write = (line: string): void => {
    if (closed) return
    if (file.destroyed) file = open()
    file.write(line)
  }
  const log = pino(
    { level, base: null, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    multistream([{ write }, { write: passOn }, ...(echo ? [echo] : [])].map((stream) => ({ level, stream }))),
  )
  return {
    log,
    close() {
      closed = true
      return new Promise((resolve) => file.end(() => resolve()))
    },
  }
}
