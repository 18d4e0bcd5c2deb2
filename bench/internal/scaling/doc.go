// Package scaling holds the tests and benchmarks of workers beside each other and beside a controller.
// Unlike the rest of bench, they run switches whose workers have threads of their own.
package scaling
