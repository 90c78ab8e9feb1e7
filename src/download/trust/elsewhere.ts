import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { piecesIn } from '../../store/output/donor.js'
import { PartFile } from '../../store/output/part-file.js'
import { fileError } from '../../util/errors.js'
import type { Subject } from '../attempt.js'
import type { Destination } from '../destination.js'
import type { Supply } from '../schedule/transfer.js'

/** A file's way into a part file that holds all of it. */
export interface WholeRoute {
  readonly supply: Supply
  readonly destination: Destination
  readonly part: PartFile
}

/**
 * For proofs that hold only once all of the file has passed. A pipe or a range gets its bytes after that, from a
 * temporary file. `fetch` returns what it has proven.
 */
export async function withWholeFile(
  { supply, destination }: Omit<WholeRoute, 'part'>,
  fetch: (route: WholeRoute) => Promise<Subject>,
  signal: AbortSignal,
): Promise<void> {
  const { part, range } = destination
  if (part && !range) return void (await fetch({ supply, destination, part }))
  const prefix = part ? `${part.paths.data}-` : join(tmpdir(), 'rootget-')
  const folder = await mkdtemp(prefix).catch((error: unknown) =>
    Promise.reject(fileError(error, `make ${prefix}`)),
  )
  const whole = await PartFile.claim(join(folder, 'whole'))
  const elsewhere = destination.through(whole)
  try {
    const subject = await fetch({
      supply: { ...supply, pipe: undefined },
      destination: elsewhere,
      part: whole,
    })
    await elsewhere.close()
    const { attempt } = await destination.begin(subject, false)
    for await (const { offset, bytes } of piecesIn(whole, [attempt.window], signal))
      await attempt.stage(offset, bytes)
  } finally {
    await elsewhere.close()
    await whole.close()
    await rm(folder, { recursive: true, force: true })
  }
}
