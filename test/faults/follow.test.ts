import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'vitest'
import { follow } from '../../src/collection/follow/follow.js'
import { Holdings } from '../../src/collection/holdings/holdings.js'
import { seedFolder } from '../../src/collection/catalogue/seed-folder.js'
import { Client } from '../../src/index.js'
import { randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { never } from '../support/trees.js'
import { LOOPBACK, newClient } from '../support/world.js'
import { FAULTS } from './faulty-disk.js'
import { sweep } from './sweep.js'

test.each(FAULTS)('a follow, %s', async (fault) => {
  const [folder, state] = [tempFolder(), tempFolder()]
  const contents = { a: randomData(100_000) }
  for (const [name, bytes] of Object.entries(contents)) writeFileSync(join(folder, name), bytes)
  const publisher = newClient({ state })
  const held = await Holdings.open(publisher, state)
  const seeded = await seedFolder(publisher, held, folder, { catalog: true, signal: never })
  async function job(top, signal) {
    const client = new Client({ state: join(top, 'state'), listen: [LOOPBACK] })
    let holdings
    try {
      holdings = await Holdings.open(client, join(top, 'state'))
      await (
        await follow(client, holdings, seeded.catalogLink(), { dir: join(top, 'copy'), once: true, signal })
      ).done
    } finally {
      await holdings?.close()
      await client.close()
    }
  }
  await sweep('follow', fault, { 'copy/a': [contents.a] }, job)
  await seeded.stop()
  await held.close()
})
