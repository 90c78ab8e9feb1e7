// A publisher and a follower in this process, which is far quicker than the built command.
import { onTestFinished } from 'vitest'
import { seedFolder } from '../../src/collection/catalogue/seed-folder.js'
import { followOnce } from '../../src/collection/follow/once.js'
import { Holdings } from '../../src/collection/holdings/holdings.js'
import { tempFolder } from './fixtures.js'
import { never } from './trees.js'
import { newClient } from './world.js'

/** Each `sync` publishes `folder` as it is now, follows it once into `dir`, and tells what that took. */
export async function following(folder, dir = tempFolder()) {
  const [ownState, state] = [tempFolder(), tempFolder()]
  const [publisher, follower] = [newClient({ state: ownState }), newClient({ state })]
  const holdings = await Holdings.open(publisher, ownState)
  onTestFinished(() => holdings.close())
  await publisher.listen()
  async function sync(options = {}, seedOptions = {}) {
    const [notes, changes] = [[], []]
    const shared = { signal: never, onNote: (text) => notes.push(text) }
    const seeded = await seedFolder(publisher, holdings, folder, {
      catalog: true,
      allowEmpty: true,
      ...shared,
      ...seedOptions,
    })
    const before = publisher.totals().uploadedBytes
    let files
    await followOnce(follower, state, seeded.catalogLink(), {
      ...{ dir, delete: true, ...shared, ...options },
      onFile: (change, { name }) => changes.push(`${change} ${name}`),
      onCaughtUp: (caught) => (files = caught.files),
    }).finally(() => seeded.stop())
    return { notes, files, changes: changes.sort(), sent: publisher.totals().uploadedBytes - before }
  }
  return { dir, state, sync, holdings, publisher, follower }
}
