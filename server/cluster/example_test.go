package cluster_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/testing/memetcd"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// Of two nodes that claim one key, the store lets only the first have it.
func Example() {
	var backend cluster.Backend = memetcd.New().Connect() // in a program, from package etcd
	for _, node := range []string{"a", "b"} {
		claim := cluster.Entry{Key: "shards/007", Value: []byte(node)}
		_, err := backend.Commit(context.Background(), map[string]cluster.Revision{claim.Key: 0}, []cluster.Entry{claim})
		fmt.Println(node, errors.Is(err, cluster.ErrConflict))
	}
	// Output:
	// a false
	// b true
}
