package admin_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/admin"
)

func Example() {
	ctx := context.Background()
	service, err := admin.Start(ctx, server.Config{}, admin.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer service.Server().Close()
	events := service.Server().Events(ctx)

	// A program serves this handler on a socket that only its operator can open.
	routes := service.Handler()
	answer := httptest.NewRecorder()
	routes.ServeHTTP(answer, httptest.NewRequest(http.MethodPut, "/v1/users/dave", strings.NewReader(`{"rights": "dispatcher"}`)))
	fmt.Print(answer.Body)

	ev := <-events
	fmt.Println(ev.Kind, ev.Action, ev.Status)
	// Output:
	// {"changes":["user sip:dave@mcptt.example added"]}
	// admin PUT /v1/users/dave 200
}
