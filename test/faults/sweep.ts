// Fails each disk operation of a job in turn. Afterwards the same job must finish, and no final name may ever hold wrong bytes.
import { mkdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { RootgetError } from '../../src/index.js'
import { sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { never } from '../support/trees.js'
import { faultyDisk } from './faulty-disk.js'

/** `files` gives, by name, the right contents and then any that were there before. */
export async function sweep(what, fault, files, job, prepare = (_folder) => {}) {
  const top = tempFolder()
  for (let n = 1; ; n++) {
    const folder = join(top, String(n))
    mkdirSync(folder)
    await prepare(folder)
    const wrong = new Set()
    const stop = new AbortController()
    const restore = faultyDisk(folder, fault, n, {
      onPowerCut: () => stop.abort(),
      afterEach() {
        for (const [name, allowed] of Object.entries(files)) {
          const path = join(folder, name)
          try {
            const found = readFileSync(path)
            if (!allowed.some((bytes) => bytes.equals(found))) wrong.add(name)
          } catch (error) {
            if (error.code !== 'ENOENT') throw error
          }
        }
      },
    })
    const error = await job(folder, stop.signal).then(
      () => undefined,
      (error) => error,
    )
    const reached = await restore()
    const where = `${fault} at operation ${n}`
    expect([...wrong], where).toEqual([])
    if (fault === 'short' || !reached) expect(error, where).toBeUndefined()
    else if (error) expect(error, `${where}: ${error.stack}`).toBeInstanceOf(RootgetError)
    if (error && fault === 'ENOSPC')
      expect([error.exitCode, error.message], where).toEqual([9, expect.stringContaining('disk full')])
    await job(folder, never)
    for (const [name, [right]] of Object.entries(files))
      expect(sha256(readFileSync(join(folder, name))), where).toBe(sha256(right))
    rmSync(folder, { recursive: true })
    if (reached) continue
    expect(n).toBeGreaterThan(1)
    return console.log(`swept ${n - 1} faults: ${what}, ${fault}`)
  }
}
