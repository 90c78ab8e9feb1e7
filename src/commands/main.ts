import { addressSpaceCap, reservesLittle } from '../util/address-space.js'
import { keepThreadPoolAwake } from '../util/thread-pool.js'
import { runProgram } from './run.js'

/** Runs this process's command line. */
export async function main(): Promise<never> {
  if (addressSpaceCap() !== undefined) {
    const { relaunch, endWithParent } = await import('./relaunch.js')
    if (!reservesLittle()) await relaunch()
    if (process.env.ROOTGET_PARENT) endWithParent()
  }
  keepThreadPoolAwake()
  const isAria2c = /(^|[\\/])aria2c(\.\w+)?$/.test(process.argv[1] ?? '')
  const args = [...(isAria2c ? ['aria2c'] : []), ...process.argv.slice(2)]
  return runProgram(args)
}
