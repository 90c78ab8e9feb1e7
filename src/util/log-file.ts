import { closeSync, openSync, writeFileSync } from 'node:fs'
import { listenToLog, type LogLevel } from './debug-log.js'
import { fileError, messageOf } from './errors.js'
import { printable } from './text.js'

/** It names files and hosts, so it is for its owner alone. */
const PRIVATE_FILE = 0o600

/**
 * Adds the debug log to a file; `-` is standard output. Each line is written at once, so that the last ones
 * before a crash are there. Returns the function that stops it.
 */
export function logToFile(path: string, level: LogLevel): () => void {
  let file: number | undefined
  try {
    file = path === '-' ? undefined : openSync(path, 'a', PRIVATE_FILE)
  } catch (error) {
    throw fileError(error, `write the log ${path}`)
  }
  let hasFailed = false
  const stopListening = listenToLog(level, (level, topic, text) => {
    const line = `${new Date().toISOString()} [${level.toUpperCase()}] ${topic}: ${text}\n`
    try {
      if (file === undefined) process.stdout.write(line)
      else writeFileSync(file, line)
    } catch (error) {
      // A log that cannot be written is no reason to fail a download.
      if (!hasFailed)
        process.stderr.write(`rootget: ${printable(`cannot write the log ${path}: ${messageOf(error)}`)}\n`)
      hasFailed = true
    }
  })
  return () => {
    stopListening()
    if (file !== undefined) closeSync(file)
  }
}
