import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { statesAfter } from '../../src/verify/chain/walk.js'
import { expectWork, hashStretch } from '../../src/verify/hashing/pool.js'
import { FIRST_STATE } from '../../src/verify/kernels/sha256.js'
import { randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'

test('only a stretch of a large file waits for a worker that is starting', async () => {
  const data = randomData(2 ** 20)
  const file = await open(join(tempFolder(), 'f'), 'w+')
  await file.write(data)
  const walk = { starts: FIRST_STATE, segment: 65_536, offset: 0, size: 2 ** 30 }
  const stretch = { fd: file.fd, length: data.length }
  expectWork(Infinity, 1)
  const [ofSmall, ofLarge] = await Promise.all([
    hashStretch({ ...walk, size: 2 ** 25, stretch }),
    hashStretch({ ...walk, stretch }),
  ])
  await file.close()
  expect(ofSmall).toHaveLength(0)
  expect(ofLarge).toEqual(statesAfter(walk, data))
})
