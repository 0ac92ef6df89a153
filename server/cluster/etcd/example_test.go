package etcd_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster/etcd"
)

func Example() {
	var cfg server.Config
	key := []byte(rand.Text() + rand.Text()) // the same on every node

	backend, err := etcd.New(etcd.Config{Endpoints: []string{"http://127.0.0.1:2379"}})
	if err != nil {
		log.Fatal(err)
	}
	defer backend.Close()
	cfg.Cluster = &server.ClusterConfig{Backend: backend, Node: "a", Key: key}

	fmt.Println("for server.Start:", cfg.Cluster.Node)
	// Output: for server.Start: a
}
