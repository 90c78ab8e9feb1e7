// Checks a new download's options one by one, so that a form can show each fault at its field.
import { readOptions } from '../../options/texts.js'
import { messageOf, RootgetError, UsageError } from '../../util/errors.js'
import type { Intake } from '../queue/intake.js'
import { isWebUrl } from '../queue/uris.js'

async function checkChecksums(lines: string): Promise<void> {
  const { parseChecksumOption } = await import('../../link/checksums/reader.js')
  for (const line of lines.split('\n')) {
    const parsed = parseChecksumOption(line)
    if ('list' in parsed && !isWebUrl(parsed.list))
      throw new UsageError(
        'checksum must be a hash, such as the 64 digits of a SHA-256, or the URL of a list',
      )
  }
}

/** The message for each option that is wrong by itself. */
export async function optionFaults(
  given: Record<string, unknown>,
  intake: Intake,
): Promise<Record<string, string>> {
  const faults: [name: string, message: string][] = []
  for (const [name, value] of Object.entries(given)) {
    try {
      const options = readOptions({ [name]: value }, 'add')
      if (options.checksum) await checkChecksums(options.checksum)
      if (options.dir || options.out) await intake.checkPlace(options)
    } catch (error) {
      if (!(error instanceof RootgetError)) throw error
      faults.push([name, messageOf(error)])
    }
  }
  return Object.fromEntries(faults)
}
