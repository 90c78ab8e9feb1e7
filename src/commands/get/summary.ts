// The last words of a set: what became of its files, and the command that gets the rest.
import { countText, sizeText } from '../../util/format.js'
import type { Flags } from '../common.js'
import { retryCommand } from './retry.js'
import type { Tally } from './tally.js'

function retryLines({ unfinished, unverifiedInRetry }: Tally, flags: Flags): string[] {
  // A file with no hash cannot be shown to be the right one, so without -c the next run would refuse it.
  const needsContinue = unverifiedInRetry > 0 && !flags.allowOverwrite && !flags.conditionalGet
  const { command, leftOut } = retryCommand(
    [...unfinished],
    needsContinue ? { ...flags, continue: true } : flags,
  )
  const input = flags.inputFile === '-' || flags.metalinkFile === '-' ? ', with the same standard input' : ''
  return [
    `  To retry${input}:`,
    `    ${command}`,
    ...(leftOut.length > 0
      ? [`  Put back what may be secret, and is not shown: ${leftOut.join(', ')}.`]
      : []),
  ]
}

/** `flags` are as they were given. */
export function summaryLines(tally: Tally, flags: Flags): string[] {
  const { total, done, skipped, failures, unverified, receivedBytes, startedAt } = tally
  const left = total - done - skipped - failures
  const counts = `${done} done, ${skipped} skipped, ${failures} failed${left > 0 ? `, ${left} unfinished` : ''}`
  const seconds = ((performance.now() - startedAt) / 1000).toFixed(1)
  const lines = [`${countText(total, 'file')}: ${counts} (${sizeText(receivedBytes)} in ${seconds} s)`]
  if (unverified > 0) {
    lines.push(
      `  NOT verified: ${countText(unverified, 'file')}. To verify, give --checksum the publisher's list, such as SHA256SUMS.`,
    )
  }
  return failures + left > 0 ? [...lines, ...retryLines(tally, flags)] : lines
}
