// @module-tag slow
// The right result is that of plain Vitest, which gives each file a worker of its own.
import { test } from 'vitest'
import { compareWithPlain, samplesIn } from '../support/samples'

test.for(await samplesIn('reloads'))('%s', ([, sample]) => compareWithPlain(sample))
