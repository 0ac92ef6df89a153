// Package simulation tests whole clients and one or two whole servers together, on a network in
// memory that fails in ways drawn from a seed. docs/reliability.md describes it.
package simulation
