enum triangle { NOT_A_TRIANGLE, SCALENE, ISOSCELES, EQUILATERAL };

/* What kind of triangle has sides of these lengths. */
enum triangle classify(double x, double y, double z)
{
    if (x <= 0 || y <= 0 || z <= 0)
        return NOT_A_TRIANGLE;
    if (x >= y + z || y >= x + z || z >= x + y)
        return NOT_A_TRIANGLE;
    if (x == y && y == z)
        return EQUILATERAL;
    if (x == y || y == z || x == z)
        return ISOSCELES;
    return SCALENE;
}
