package store_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

func Example() {
	dir, err := os.MkdirTemp("", "mcptt")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	file, err := store.Open(filepath.Join(dir, "mcptt.db"))
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	srv, err := server.Start(context.Background(), server.Config{Store: file})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()

	records, err := file.Load()
	fmt.Println(len(records["kms/eccsi-master"]), "octets,", err)
	// Output: 32 octets, <nil>
}
