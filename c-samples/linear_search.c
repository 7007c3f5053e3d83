/* The position of the last element that equals key, or -1. It looks at every element. */
/*@ requires n >= 0;
    requires \valid_read(a + (0 .. n-1)); */
int linear_search(const int *a, int n, int key)
{
    int found = -1;
    for (int i = 0; i < n; i++) {
        if (a[i] == key)
            found = i;
    }
    return found;
}
